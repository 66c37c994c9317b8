"""Running a study: plan, tasks, clusters, metrics and tracking."""
