# The ways in which a study can fail, as conditions with classes.

fail <- function(class, message, ...) {
  stop(errorCondition(message, ..., class = c(class, "dnewton_error")))
}

refuse <- function(...) {
  fail("dnewton_input_error", paste0(...))
}

warn <- function(...) {
  warning(warningCondition(paste0(...), class = "dnewton_warning"))
}

# `ended` comes from `call_binary()`, and `result` is the run's result.json if it left one.
fail_as_binary <- function(ended, result = NULL, ...) {
  class <- switch(as.character(ended$status),
    "1" = "dnewton_convergence_error",
    "2" = "dnewton_input_error",
    "130" = "dnewton_interrupted_error",
    "dnewton_node_error"
  )
  fail(class, result$message %||% complaint_of(ended), result = result, ...)
}

complaint_of <- function(ended) {
  first <- match(TRUE, startsWith(ended$log, "error: "))
  if (is.na(first)) {
    return(paste(c(paste("dnewton ended with status", ended$status), utils::tail(ended$log, 5)), collapse = "\n"))
  }
  text <- paste(ended$log[first:length(ended$log)], collapse = "\n")
  # The caller never saw the scenario's file, so its line numbers would not help.
  sub("^error: ([^ ]+\\.toml(, line [0-9]+)?: )?", "", text)
}
