// Each entity's cash, open debts and claims, and net worth, as booked.
MATCH (e:Entity {book: $book})-[x:OWES|HOLDS]-(other)
WITH e, coalesce(x.currency, other.code) AS currency, sum(coalesce(x.cash_minor, 0)) AS cash_minor,
  sum(CASE WHEN x:OWES AND startNode(x) = e THEN x.open_minor ELSE 0 END) AS debts_minor,
  sum(CASE WHEN x:OWES AND endNode(x) = e THEN x.open_minor ELSE 0 END) AS claims_minor
RETURN e.id AS entity, currency, cash_minor, debts_minor, claims_minor,
  cash_minor - debts_minor + claims_minor AS net_worth_minor
ORDER BY currency, entity
