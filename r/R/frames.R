# Writes a data frame as the table that the binary reads.

# How that table is to be read. Only an empty cell is missing, since "NA" may be a level.
FRAME_KEYS <- list(header = TRUE, decimal = ".", usual_missing = FALSE)
# The name by which the binary knows a column of row numbers.
ROW_MARK <- "...0"

is_plain_column <- function(column) {
  (is.atomic(column) || inherits(column, "POSIXlt")) && NCOL(column) == 1 && !is.complex(column)
}

# The columns that a study names. If it names one that is not there, the binary gets all, to suggest the nearest.
columns_for <- function(frame, needed, mentioned = character()) {
  frame <- as.data.frame(frame)
  is_plain <- vapply(frame, is_plain_column, NA)
  if (length(odd <- intersect(needed, names(frame)[!is_plain])) > 0) {
    refuse("column ", quoted(odd), " holds a matrix or a list. Give each of its parts a column of its own")
  }
  if (length(twins <- intersect(c(needed, mentioned), names(frame)[duplicated(names(frame))])) > 0) {
    refuse("two columns of the data frame are named ", quoted(twins), ". Rename one")
  }
  frame[is_plain & (names(frame) %in% c(needed, mentioned) | !all(needed %in% names(frame)))]
}

# R's order of each category's levels, so that the reference level is R's too.
levels_of <- function(frame) {
  categories <- Filter(function(column) is.factor(column) || is.character(column), frame)
  lapply(categories, function(column) setdiff(levels(factor(column)), ""))
}

write_frame <- function(frame, path) {
  # The row numbers keep a row of missing values from passing for a blank line.
  columns <- c(list(seq_len(nrow(frame))), unname(lapply(frame, cells_of)))
  header <- paste(csv_texts(c(ROW_MARK, names(frame))), collapse = ",")
  write_utf8(c(header, do.call(paste, c(columns, sep = ","))), path)
}

cells_of <- function(column) {
  cells <- if (is.factor(column) || is.character(column)) {
    csv_texts(as.character(column))
  } else if (inherits(column, "Date")) {
    format(column, "%Y-%m-%d")
  } else if (is.logical(column)) {
    as.character(column)
  } else {
    # Times count in seconds and durations in their own unit, as in R's models.
    spell_numbers(as.double(column))
  }
  replace(cells, is.na(column), "")
}

csv_texts <- function(texts) {
  sprintf("\"%s\"", gsub("\"", "\"\"", as_utf8(texts), fixed = TRUE))
}

# Two kinds of column would otherwise give other coefficients than R's without a word.
warn_of_codings <- function(frame, predictors) {
  frame <- frame[intersect(names(frame), predictors)]
  has_contrasts <- vapply(frame, function(column) is.ordered(column) || !is.null(attr(column, "contrasts")), NA)
  if (any(has_contrasts)) {
    warn(
      "dnewton uses treatment contrasts for ", quoted(names(frame)[has_contrasts]), ", where R would use others. ",
      "`factor(x, ordered = FALSE)` in the data frame makes the two agree"
    )
  }
  has_blanks <- vapply(frame, function(column) (is.factor(column) || is.character(column)) && "" %in% column, NA)
  if (any(has_blanks)) {
    warn("the empty texts in ", quoted(names(frame)[has_blanks]), " count as missing. To keep them, give them a name")
  }
}
