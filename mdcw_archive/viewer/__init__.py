"""The web server behind `serve`, and in page/ the HTML, CSS and JavaScript that it sends."""
