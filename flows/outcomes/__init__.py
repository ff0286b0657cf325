"""What the use cases of `flows.service` return: frozen data, which `flows.text` words."""
