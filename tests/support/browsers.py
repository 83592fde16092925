"""Headless Chromium."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

# An emulated GPU only costs time, and so does a new process for each site.
FRUGAL = ["--disable-gpu", "--disable-software-rasterizer", "--renderer-process-limit=1"]


@contextmanager
def chromium(*flags):
    with sync_playwright() as playwright:
        names = ["chromium", "chromium-browser", "google-chrome"]
        names.append(playwright.chromium.executable_path)
        if not (path := next(filter(None, map(shutil.which, names)), None)):
            pytest.skip("Chromium is not installed")
        yield playwright.chromium.launch(executable_path=path, args=[*FRUGAL, *flags])
