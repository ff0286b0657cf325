// Every change of an invoice's open amount, by its number or id, and who made it.
MATCH (d:Entity {book: $book})-[o:OWES|OWED]->(c) WHERE $invoice IN [o.id, o.number]
MATCH (n:BookEntries {book: $book, of: 'invoice'}) WHERE o.id IN n.subject
UNWIND [i IN range(0, size(n.subject) - 1) WHERE n.subject[i] = o.id] AS i
MATCH (e:BookEvent {book: $book, number: n.event})
RETURN o.id AS invoice, d.id AS debtor, c.id AS creditor, 'E' + e.number AS event, e.at AS at,
  e.by AS by, n.kind[i] AS what, n.reference[i] AS reference, n.currency[i] AS currency,
  n.amount_minor[i] AS change_minor
ORDER BY invoice, e.number, n.position, i
