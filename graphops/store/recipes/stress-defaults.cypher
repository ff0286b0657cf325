// Who defaults in one scenario of the book's stress test.
MATCH (:Book {name: $book})-[:STRESSED]->()-[:TRIED]->(s:Scenario {name: $scenario})
MATCH (e:Entity)-[d:DEFAULTS_IN]->(s)
RETURN e.id AS entity, s.currency AS currency, d.wave AS wave, d.shortfall_minor AS shortfall_minor
ORDER BY currency, wave, shortfall_minor DESC, entity
