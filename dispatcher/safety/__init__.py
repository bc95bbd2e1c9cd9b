"""The check before a plan is published, and what stands in when there is no new one."""
