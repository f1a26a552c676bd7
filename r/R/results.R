# What every result has in common: its generics, and the parts of its printout.

formula.dn_result <- function(x, ...) {
  x$formula
}

nobs.dn_result <- function(object, ...) {
  object$raw$rows_used %||% NA_integer_
}

print_call <- function(result) {
  cat("Call:\n", paste(deparse(result$call, nlines = 10), collapse = "\n"), "\n\n", sep = "")
}

print_section <- function(title, table, digits) {
  if (NROW(table) > 0) {
    cat("\n", title, ":\n", sep = "")
    print(table, digits = digits, row.names = FALSE)
  }
}

print_rows <- function(result, digits) {
  dropped <- result$raw$rows_dropped %||% 0
  cat(
    "\n", result$raw$rows_used, " rows at ", NROW(result$raw$nodes), " sites",
    if (dropped > 0) paste0(", after ", dropped, " were left out"), "\n",
    sep = ""
  )
  print_section("Rows left out", result$exclusions, digits)
  print_section("Standardised differences between the arms", result$balance, digits)
}

print_notices <- function(result) {
  if (length(result$notices) > 0) {
    writeLines(c("", strwrap(paste("Note:", result$notices), exdent = 2)))
  }
}
