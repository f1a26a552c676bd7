# Small helpers that several files share.

`%||%` <- function(value, default) {
  if (is.null(value)) default else value
}

is_text <- function(value) {
  is.character(value) && length(value) == 1 && !is.na(value) && nzchar(value)
}

is_number <- function(value) {
  is.numeric(value) && length(value) == 1 && is.finite(value)
}

is_named <- function(values) {
  !is.null(names(values)) && !anyNA(names(values)) && all(nzchar(names(values)))
}

is_call_to <- function(expression, names) {
  is.call(expression) && is.name(expression[[1]]) && as.character(expression[[1]]) %in% names
}

quoted <- function(names) {
  paste0("`", names, "`", collapse = ", ")
}

# Text with no declared encoding that is valid UTF-8 is taken as such, even in the C locale.
as_utf8 <- function(texts) {
  is_undeclared <- Encoding(texts) == "unknown" & validUTF8(texts) & !l10n_info()[["Latin-1"]]
  if (any(is_undeclared)) {
    Encoding(texts)[is_undeclared] <- "UTF-8"
  }
  enc2utf8(texts)
}

write_utf8 <- function(lines, path) {
  writeLines(as_utf8(lines), path, useBytes = TRUE)
}

read_utf8 <- function(path) {
  readLines(path, encoding = "UTF-8", warn = FALSE)
}

# Only its owner can open the folder, since it may hold rows.
new_folder <- function() {
  folder <- tempfile("dnewton-", tempdir(check = TRUE))
  dir.create(folder, mode = "0700")
  folder
}

absolute <- function(path) {
  path <- path.expand(path)
  if (startsWith(path, "/")) path else file.path(getwd(), path)
}

existing_file <- function(path, argument) {
  if (!is_text(path)) {
    refuse("`", argument, "` must be the path of a file")
  }
  if (!file.exists(path)) {
    refuse("`", argument, "` names ", quoted(path), ", which does not exist. Check the path and `getwd()`")
  }
  absolute(path)
}

one_of <- function(value, choices, argument) {
  if (!is_text(value) || !value %in% choices) {
    refuse("`", argument, "` must be one of ", paste0("\"", choices, "\"", collapse = ", "))
  }
  value
}

# The fewest digits, from 15 on, that read back as the same number.
spell_numbers <- function(numbers) {
  texts <- sprintf("%.15g", numbers)
  is_rounded <- is.finite(numbers)
  is_rounded[is_rounded] <- as.numeric(texts[is_rounded]) != numbers[is_rounded]
  texts[is_rounded] <- sprintf("%.17g", numbers[is_rounded])
  texts
}
