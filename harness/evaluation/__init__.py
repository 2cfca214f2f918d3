"""From points to responses: adapters, differences and the policy on failures."""
