// The largest amounts, per currency, that stay open once the latest plan is carried out.
MATCH (:Book {name: $book})-[:LATEST]->(r:Run {status: 'published'})
CALL (r) {
  MATCH (d:Entity {book: $book})-[o:OWES]->(c) WHERE o.open_minor > 0
  RETURN d, c, o.currency AS currency, o.open_minor AS open, 0 AS planned
  UNION ALL
  MATCH (d)-[s:SETS_OFF {run_id: r.id}]->(c) WHERE NOT r.set_off_confirmed
  RETURN d, c, s.currency AS currency, 0 AS open, s.amount_minor AS planned
  UNION ALL
  MATCH (d)-[p:PAYS {run_id: r.id}]->(c)
  RETURN d, c, p.currency AS currency, 0 AS open,
    p.amount_minor - coalesce(p.confirmed_minor, 0) AS planned
}
WITH d, c, currency, sum(open) AS open, sum(open) - sum(planned) AS remaining WHERE remaining > 0
WITH currency, d.id AS debtor, c.id AS creditor, open, remaining
ORDER BY remaining DESC, debtor, creditor
WITH currency, collect([debtor, creditor, open, remaining])[..toInteger($limit)] AS largest
UNWIND largest AS pair
RETURN pair[0] AS debtor, pair[1] AS creditor, currency, pair[2] AS open_minor,
  pair[3] AS remaining_minor
ORDER BY currency, remaining_minor DESC, debtor, creditor
