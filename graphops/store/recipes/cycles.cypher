// The largest cycles that a run sets off. Each party owes the next, and the last owes the first.
MATCH (:Run {id: $run})-[:CANCELS]->(c:Cycle)
WHERE $entity IS NULL OR $entity IN c.parties
WITH c ORDER BY c.number
WITH c.currency AS currency, collect(c)[..toInteger($limit)] AS largest
UNWIND largest AS c
RETURN c.number AS number, currency, c.amount_minor AS amount_minor, c.parties AS parties
ORDER BY currency, number
