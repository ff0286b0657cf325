"""A party's own export, which speaks only for that party.

Each way in which it differs from the book is an exception of the kind `upload`. One that is worse
for the party is agreed at once. Any other waits for the other side, a bank or a treasurer.
"""
