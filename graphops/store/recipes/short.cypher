// Who is short: the entities that a plan leaves with debts unpaid.
MATCH (:Run {id: $run, status: 'published'})-[s:LEAVES_SHORT]->(e:Entity)
RETURN e.id AS entity, s.currency AS currency, s.unpaid_minor AS unpaid_minor,
  s.net_worth_minor AS net_worth_minor
ORDER BY currency, unpaid_minor DESC, entity
