# A plan is a set of studies that the stewards approve at once.

dn_plan <- function(...) {
  # The restart is never invoked. It is a mark that lasts exactly as long as the arguments are being evaluated.
  studies <- flatten_studies(withRestarts(list(...), dnewton_planning = function() NULL))
  if (length(studies) == 0) {
    refuse("a plan needs studies, as in `dn_plan(main = dn_lm(y ~ x, sites))`")
  }
  # Each name becomes that of a file, which the stewards see.
  if (!is_named(studies) || !all(grepl("^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", names(studies), perl = TRUE))) {
    refuse("each study of a plan needs a name of up to 64 letters, digits, `.`, `-` and `_`, as in `main = dn_lm(...)`")
  }
  if (anyDuplicated(names(studies))) {
    refuse("two studies are named ", quoted(names(studies)[anyDuplicated(names(studies))]), ". Rename one")
  }
  structure(studies, class = "dn_plan")
}

is_planning <- function() {
  !is.null(findRestart("dnewton_planning"))
}

# Lists of studies and earlier plans are unpacked, and their names joined as `c()` joins them.
flatten_studies <- function(values) {
  unpack <- function(value) {
    if (inherits(value, "dn_study")) {
      list(value)
    } else if (inherits(value, c("dn_plan", "list"))) {
      flatten_studies(unclass(value))
    } else {
      refuse(
        "a plan holds studies, and this is a ", class(value)[1], ". Write the call itself inside `dn_plan()`, ",
        "as in `dn_plan(main = dn_lm(y ~ x, sites))`"
      )
    }
  }
  do.call(c, lapply(values, unpack))
}

`[.dn_plan` <- function(x, index) {
  studies <- unclass(x)[index]
  if (anyNA(names(studies))) {
    refuse("the plan has no such study. It has ", quoted(names(x)))
  }
  dn_plan(studies)
}

print.dn_plan <- function(x, ...) {
  for (name in names(x)) {
    cat(name, ": ", x[[name]]$keys$kind, ", ", x[[name]]$keys$model, "\n", sep = "")
  }
  invisible(x)
}

dn_submit <- function(plan, name) {
  if (!inherits(plan, "dn_plan") || missing(name) || !is_text(name)) {
    refuse("`dn_submit()` needs a plan from `dn_plan()` and a name, as in `dn_submit(plan, \"stroke-paper\")`")
  }
  options <- unique(lapply(plan, function(study) if (!is.null(study$sites)) site_options(study$sites)))
  if (length(options) > 1 || is.null(options[[1]])) {
    refuse("to be submitted, all studies of a plan need the same sites from `dn_connect()` as their `data`")
  }
  folder <- new_folder()
  on.exit(unlink(folder, recursive = TRUE))
  files <- paste0(names(plan), ".toml")
  Map(function(study, file) write_utf8(scenario_of(study), file.path(folder, file)), plan, files)
  ended <- call_binary(c("submit", options[[1]], "--", name, files), folder)
  receipts <- read_receipts(ended$printed)
  if (any(receipts$status == "refused")) {
    is_receipt <- grepl("^Site `.*` has (the|approved)", ended$printed)
    fail("dnewton_input_error", paste(ended$printed[!is_receipt], collapse = "\n"), receipts = receipts)
  }
  if (ended$status != 0) {
    fail_as_binary(ended, receipts = receipts)
  }
  receipts
}

read_receipts <- function(printed) {
  statuses <- c("has the" = "waiting", "has approved the" = "approved", "refuses the" = "refused")
  pattern <- paste0("^Site `(.*?)` (", paste(names(statuses), collapse = "|"), ") plan.*")
  lines <- sort(grep(pattern, printed, value = TRUE, perl = TRUE))
  data.frame(
    site = sub(pattern, "\\1", lines, perl = TRUE),
    status = unname(statuses[sub(pattern, "\\2", lines, perl = TRUE)])
  )
}

dn_run <- function(plan) {
  if (inherits(plan, "dn_study")) {
    return(run_study(plan))
  }
  if (!inherits(plan, "dn_plan")) {
    refuse("`dn_run()` needs a plan from `dn_plan()`, or one of its studies")
  }
  results <- list()
  for (name in names(plan)) {
    results[[name]] <- tryCatch(run_study(plan[[name]]), dnewton_error = function(error) {
      # Each study has cost some of the analyst's budget, so the finished ones are kept.
      error$results <- results
      error$message <- paste0("study ", quoted(name), ": ", error$message)
      stop(error)
    })
  }
  results
}
