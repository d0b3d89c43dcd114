"""Small tools that know nothing of inventory control."""
