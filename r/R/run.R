# Runs a study, and reads what it leaves.

run_study <- function(study) {
  folder <- new_folder()
  on.exit(unlink(folder, recursive = TRUE))
  if (!is.null(study$out) && !is_text(study$out)) {
    refuse("`out` must be the path of a folder")
  }
  out <- absolute(study$out %||% file.path(folder, "out"))
  write_utf8(scenario_of(study), file.path(folder, "study.toml"))
  command <- if (is.null(study$sites)) {
    write_frame(study$frame, file.path(folder, "data"))
    "run"
  } else {
    c("coordinator", site_options(study$sites))
  }
  ended <- call_binary(c(command, "study.toml", "--attached", paste0("--out=", out)), folder)
  # After bad input, a result in `out` may be that of an earlier run.
  has_result <- ended$status %in% c(0, 1, 3) && file.exists(file.path(out, "result.json"))
  json <- if (has_result) paste(read_utf8(file.path(out, "result.json")), collapse = "\n")
  raw <- if (has_result) jsonlite::parse_json(json, simplifyVector = TRUE)
  estimates <- if (has_result && !is.null(study$keys[["by"]])) read_estimates(out, study$keys[["by"]])
  if (ended$status != 0 || !has_result) {
    fail_as_binary(ended, raw, estimates = estimates)
  }
  estimates %||% new_result(study, raw, json)
}

new_result <- function(study, raw, json) {
  result <- list(
    call = study$call,
    formula = without_dot(study$formula, unlist(raw$schema$other_columns)),
    constants = study$constants,
    notices = as.character(raw$notices),
    exclusions = records(raw$exclusions),
    balance = records(raw$balance),
    raw = raw
  )
  parts <- if ("dn_fit" %in% study$class) {
    c(read_fit(result), list(json = json))
  } else if ("dn_curves" %in% study$class) {
    read_curves(result)
  } else {
    list(table = records(raw$table), totals = records(raw$totals))
  }
  structure(c(result, parts), class = c(study$class, "dn_result"))
}

# A list of records as a data frame, or NULL. A figure that is null in every record is still a number.
records <- function(rows) {
  if (!is.data.frame(rows)) {
    return(NULL)
  }
  is_null <- vapply(rows, function(column) is.logical(column) && all(is.na(column)), NA)
  is_label <- names(rows) %in% c("group", "level")
  rows[is_null & is_label] <- NA_character_
  rows[is_null & !is_label] <- NA_real_
  rows
}

read_estimates <- function(out, by) {
  path <- file.path(out, "estimates.csv")
  if (!file.exists(path)) {
    return(NULL)
  }
  rows <- utils::read.csv(path, colClasses = "character", na.strings = NULL, check.names = FALSE, encoding = "UTF-8")
  is_text <- names(rows) %in% c(by, "status", "message")
  # The file guards a spreadsheet against texts that look like formulas.
  rows[is_text] <- lapply(rows[is_text], sub, pattern = "^'(?=[=+@\t\r-])", replacement = "", perl = TRUE)
  rows[!is_text] <- lapply(rows[!is_text], utils::type.convert, as.is = TRUE)
  rows
}
