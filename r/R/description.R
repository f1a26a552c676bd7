# The first table of a paper.

dn_describe <- function(formula, data, ..., subset = NULL) {
  ask(new_study(
    "dn_description", match.call(), formula, data, list(kind = "describe"), list(...),
    clauses_of(environment()), parent.frame()
  ))
}

# A matrix of texts, with a column for each group. A figure that a policy hides is a dash.
format.dn_description <- function(x, digits = 3, ...) {
  table <- x$table
  table$group[is.na(table$group)] <- "all"
  if (!is.null(x$totals)) {
    # A group may itself be called "Total".
    table <- rbind(table, replace(x$totals, "group", utils::tail(make.unique(c(unique(table$group), "Total")), 1)))
  }
  has_quartiles <- is.null(x$raw$problem[["propensity"]])
  figure <- function(values) ifelse(is.na(values), "-", trimws(formatC(values, digits = digits, format = "fg")))
  lines <- function(rows, label, cell) {
    data.frame(place = match(table$variable, table$variable), label = label, group = table$group, cell = cell)[rows, ]
  }
  is_level <- !is.na(table$level)
  has_gaps <- table$variable %in% table$variable[!table$missing %in% 0]
  share <- ifelse(is.na(table$share), "", sprintf(" (%.1f%%)", 100 * table$share))
  spread <- sprintf("%s (%s)", figure(table$mean), figure(table$sd))
  quartiles <- sprintf("%s [%s, %s]", figure(table$median), figure(table$q25), figure(table$q75))
  cells <- rbind(
    lines(is_level, paste(table$variable, "=", table$level), paste0(figure(table$n), share)),
    lines(!is_level, paste0(table$variable, ", n"), figure(table$n)),
    lines(!is_level, paste0(table$variable, ", mean (sd)"), spread),
    lines(!is_level & has_quartiles, paste0(table$variable, ", median [quartiles]"), quartiles),
    lines(has_gaps, paste0(table$variable, ", missing"), figure(table$missing))
  )
  labels <- unique(cells$label[order(cells$place)])
  groups <- unique(table$group)
  shown <- matrix("", length(labels), length(groups), dimnames = list(labels, groups))
  shown[cbind(match(cells$label, labels), match(cells$group, groups))] <- cells$cell
  cbind(shown, differences_column(table, labels))
}

# With several groups beside the first, this is the largest of their standardised differences.
differences_column <- function(table, labels) {
  table <- table[!is.na(table$smd), ]
  table <- table[order(-abs(table$smd)), ]
  own <- ifelse(is.na(table$level), paste0(table$variable, ", mean (sd)"), paste(table$variable, "=", table$level))
  if (nrow(table) > 0) {
    cbind(smd = ifelse(labels %in% own, sprintf("%.3f", table$smd[match(labels, own)]), ""))
  }
}

print.dn_description <- function(x, digits = 3, ...) {
  print(format(x, digits = digits), quote = FALSE, right = TRUE)
  print_rows(x, digits)
  print_notices(x)
  invisible(x)
}

summary.dn_description <- function(object, ...) {
  object$table
}

tidy.dn_description <- function(x, ...) {
  x$table
}
