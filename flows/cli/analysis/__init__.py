"""The commands that explain a plan, or try it under other conditions."""
