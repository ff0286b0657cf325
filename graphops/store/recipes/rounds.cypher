// The newest rounds of net settlement, and how many debts wait for each.
MATCH (n:NettingRound {book: $book})
WITH n ORDER BY n.opened_by DESC, n.period DESC LIMIT toInteger($limit)
RETURN n.id AS round, n.date AS date, n.status AS status, n.run_id AS run, n.period AS period,
  COUNT {
    ()-[:INSTRUCTS {run_id: n.run_id, period: n.period, role: 'netted', status: 'released'}]->()
  } AS debts_waiting
