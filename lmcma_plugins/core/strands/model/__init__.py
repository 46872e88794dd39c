"""A quadratic model in a trust region, which turns many results a job length into Newton steps."""
