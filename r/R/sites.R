# Standing sites, as an analyst and a steward deal with them.

dn_connect <- function(network, key, listen = "127.0.0.1:7700", wait = 300, ...) {
  if (missing(network) || missing(key)) {
    refuse("`dn_connect()` needs the sites' network file, and your own key from `dnewton keys`")
  }
  if (!is_text(listen) || !grepl(":[0-9]+$", listen)) {
    refuse("`listen` must be the address that the sites dial, such as \"0.0.0.0:7700\"")
  }
  if (!is_number(wait) || wait <= 0) {
    refuse("`wait` must be a number of seconds above 0")
  }
  check_keys(list(...), c("kind", "model", "out"))
  sites <- list(
    network = existing_file(network, "network"), key = existing_file(key, "key"), listen = listen, wait = wait,
    keys = list(...)
  )
  structure(sites, class = "dn_sites")
}

site_options <- function(sites) {
  options <- c(network = sites$network, key = sites$key, listen = sites$listen, wait = spell_numbers(sites$wait))
  paste0("--", names(options), "=", options)
}

print.dn_sites <- function(x, ...) {
  cat("Standing sites of ", x$network, "\nThey dial ", x$listen, ", and your key is ", x$key, "\n", sep = "")
  if (length(x$keys) > 0) {
    writeLines(c("Every study has:", paste0("  ", toml_entries(x$keys))))
  }
  invisible(x)
}

dn_approve <- function(folder, plan = NULL, revoke = FALSE, by = NULL) {
  if (!(is.null(plan) || is_text(plan)) || !(is.null(by) || is_text(by))) {
    refuse("`plan` and `by` must each be one text, as in `dn_approve(folder, \"stroke-paper\", by = \"steward\")`")
  }
  options <- c(if (isTRUE(revoke)) "--revoke", if (!is.null(by)) paste0("--by=", by))
  printed <- printed_by(c("approve", options, "--", existing_file(folder, "folder"), plan))
  writeLines(printed)
  invisible(printed)
}
