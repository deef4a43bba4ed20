"""The made-up market of `serve --demo`, and the papers that `demo` shares with it."""
