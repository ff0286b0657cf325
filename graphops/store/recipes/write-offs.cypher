// What has been written off, the newest first. Those that were reversed are left out.
MATCH (x:BookException {book: $book, kind: 'write-off', status: 'resolved'})
MATCH (e:BookEvent {book: $book, number: x.raised_by})
RETURN 'E' + e.number AS event, e.at AS at, e.by AS by, x.invoice AS invoice, x.debtor AS debtor,
  x.creditor AS creditor, x.currency AS currency, x.amount_minor AS amount_minor, x.code AS code
ORDER BY e.number DESC
