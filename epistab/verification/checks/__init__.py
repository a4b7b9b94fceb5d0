"""Cross-checks: each result again by a second route."""
