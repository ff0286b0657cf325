// Who did what to the book, the newest first.
MATCH (e:BookEvent {book: $book})
RETURN 'E' + e.number AS event, e.at AS at, e.by AS by, e.kind AS command, e.what AS what,
  e.run_id AS run
ORDER BY e.number DESC LIMIT toInteger($limit)
