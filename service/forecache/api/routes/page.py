"""Serves the status page. Its files hold no data, so they need no token: the page asks `/v1` like any other caller."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Response

router = APIRouter(include_in_schema=False)

# Stated here because the system's own table may name a type that browsers refuse for a module.
MEDIA_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}
POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With these two the browser refuses to parse any string as markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
HEADERS = {
    "Content-Security-Policy": "; ".join(POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_FOLDER = Path(__file__).parents[1] / "page"
FILES = {
    file.relative_to(_FOLDER).as_posix(): (file.read_bytes(), MEDIA_TYPES[file.suffix])
    for file in _FOLDER.rglob("*")
    if file.suffix in MEDIA_TYPES
}


@router.api_route("/", methods=["GET", "HEAD"])
async def get_page() -> Response:
    return await get_file("index.html")


@router.get("/page/{name:path}")
async def get_file(name: str) -> Response:
    if name not in FILES:
        raise HTTPException(404)
    content, media_type = FILES[name]
    return Response(content, headers=HEADERS, media_type=media_type)
