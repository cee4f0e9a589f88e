"""The thin façade: `Estimate`, and the calls that return one."""
