"""The incident light, the field problems that it sets, and the orders that leave."""
