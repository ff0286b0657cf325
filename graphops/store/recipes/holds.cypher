// The treasurer's holds, on invoices and on whole parties, the oldest first.
MATCH (x:BookException {book: $book, status: 'open'}) WHERE x.kind IN ['hold', 'party-hold']
MATCH (e:BookEvent {book: $book, number: x.raised_by})
RETURN x.id AS id, x.invoice AS invoice, x.debtor AS debtor, x.creditor AS creditor,
  x.currency AS currency, x.payable_minor AS amount_minor, e.by AS by, x.raised_at AS since,
  duration.inDays(datetime(x.raised_at), datetime()).days AS days, x.detail AS detail
ORDER BY since, id
