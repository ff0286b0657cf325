// Each scenario of the book's stress test: defaults, what is unpaid, and the bailout needed.
MATCH (:Book {name: $book})-[:STRESSED]->()-[:TRIED]->(s:Scenario)
RETURN s.name AS scenario, s.currency AS currency, s.defaults AS defaults,
  s.harm_minor AS harm_minor, s.unpaid_minor AS unpaid_minor, s.bailout_minor AS bailout_minor
ORDER BY currency, harm_minor DESC, s.number
