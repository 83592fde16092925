"""Log lines: JSON for machines, or text for a terminal. Those about a job carry its id."""

import logging
import sys

from pythonjsonlogger.json import JsonFormatter

from smoothsdp_worker.settings import Settings


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        job = f"job {record.job_id}: " if hasattr(record, "job_id") else ""
        return f"{self.formatTime(record)} {record.levelname} {job}{record.message}"


def set_up_logging(settings: Settings) -> None:
    handler = logging.StreamHandler()
    if settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty()):
        handler.setFormatter(_TextFormatter())
    else:
        names = {"levelname": "level", "name": "logger"}
        fields = "%(levelname)s %(name)s %(process)s %(message)s"
        handler.setFormatter(JsonFormatter(fields, rename_fields=names, timestamp="time"))
    logging.basicConfig(handlers=[handler])
    is_debug = settings.log_level == "debug"
    for name in ["uvicorn", "celery"] * is_debug + ["smoothsdp_service", "smoothsdp_worker"]:
        logging.getLogger(name).setLevel(settings.log_level.upper())


def about(job_id: str, logger: logging.Logger) -> logging.LoggerAdapter[logging.Logger]:
    return logging.LoggerAdapter(logger, {"job_id": job_id})
