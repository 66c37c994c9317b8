"""How a plan changes a study that exists, and how settings and draws leave one."""
