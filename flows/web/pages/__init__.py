"""The pages. Each module registers its own with `flows.web.routes`."""
