"""Job records, artifact storage, the Celery worker and its solve process."""
