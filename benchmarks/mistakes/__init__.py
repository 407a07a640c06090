"""Realistic models with mistakes planted one at a time, and how well the accounts point to them."""
