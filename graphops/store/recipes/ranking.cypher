// The parties whose failure does most harm, in the book's last ranking of them all.
MATCH (:Book {name: $book})-[:RANKED]->(:Ranking)-[r:RANKS]->(e)
WHERE r.rank <= toInteger($limit)
RETURN r.currency AS currency, r.rank AS rank, e.id AS entity, r.harm_minor AS harm_minor,
  r.debtrank_minor AS debtrank_minor, r.brought_down AS brought_down, r.owes_minor AS owes_minor
ORDER BY currency, rank
