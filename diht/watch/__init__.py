"""The live page and the one-file report. Only `server` needs aiohttp."""
