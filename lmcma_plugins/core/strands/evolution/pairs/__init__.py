"""The rule where ranks mislead: the values of mirrored twins, compared within their seed."""
