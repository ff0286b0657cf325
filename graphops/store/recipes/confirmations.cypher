// Who confirmed what, and when. Pruning a run keeps this record.
MATCH (r:Run {book: $book})-[:CONFIRMED]->(c:Confirmation)
RETURN c.at AS at, c.by AS by, r.id AS run, c.what AS what, c.set_offs AS set_offs,
  c.payments AS payments, c.superseded AS superseded
ORDER BY c.book_version
