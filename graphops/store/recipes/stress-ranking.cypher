// The parties whose failure does most harm, in the book's stress test.
MATCH (:Book {name: $book})-[:STRESSED]->()-[:TRIED]->(s:Scenario)
WHERE s.rank <= toInteger($limit)
RETURN s.currency AS currency, s.rank AS rank, s.failed AS entity, s.harm_minor AS harm_minor,
  s.defaults AS defaults, s.bailout_minor AS bailout_minor
ORDER BY currency, rank
