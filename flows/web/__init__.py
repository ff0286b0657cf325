"""The web app: pages for each role, and the HTTP API. Both call `flows.service`."""
