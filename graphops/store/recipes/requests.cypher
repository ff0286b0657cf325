// The requests for releases, the newest first. An open one is void once its last day has passed.
MATCH (r:ReleaseRequest {book: $book})
RETURN r.id AS request, r.status AS status, r.date AS date, r.period AS period,
  r.asked_by AS asked_by, r.approved_by AS approved_by, r.last_day AS last_day, r.run_id AS run,
  r.reason AS reason
ORDER BY r.raised_by DESC LIMIT toInteger($limit)
