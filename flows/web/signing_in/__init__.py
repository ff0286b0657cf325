"""Proving who is at the browser: passwords, second factors and OpenID Connect."""
