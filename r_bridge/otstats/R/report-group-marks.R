# What the funnel and the caterpillar share: the groups' marks, their names, the title and the key.

named_groups <- 40 # Up to so many groups are all named along an axis.

percent <- function(share) paste0(100 * share, "%")

# The findings, with the groups that are marked and named, and the scale of their effects.
group_marks <- function(x, found, mark, highlight, n_labels, log) {
  check_count(n_labels, "n_labels", 0)
  rates <- c(fwer = "family-wise error rate", fdr = "false discovery rate")
  p <- x$groups[[paste0("p_", check_choice(mark, "mark", names(rates)))]]
  found$marked <- found$known & p <= found$alpha
  found$highlighted <- highlighted_groups(x, highlight)
  if (!all(found$known[found$highlighted])) {
    refuse("highlight names a group whose effect is not identified; drop it.")
  }
  axes <- log_axes(log, found$baseline)
  found[c("log", "log_sizes")] <- list(grepl("y", axes), if (is.character(log)) gsub("y", "", axes))
  # On a log axis, the ratios of 0 are drawn a little below the others.
  found$floor <- if (found$log) min(found$effect[which(found$effect > 0)], 1) / 1.6 else -Inf
  found$no_events <- found$log & found$effect %in% 0
  found$effect <- pmax(found$effect, found$floor)
  verb <- if (inherits(x, "ot_outliers")) "stand out" else "differ"
  found$title <- paste0(
    in_words(x$term), ": ", sum(found$marked), " of ", format(sum(found$known), big.mark = ","),
    " ", verb, " at a ", rates[[mark]], " of ", percent(found$alpha)
  )
  leading <- head(intersect(strongest(x, found$alpha), which(found$marked)), n_labels)
  found$named <- union(found$highlighted, leading)
  c(found, list(name = effect_name(x), labels = row.names(x$groups)))
}

highlighted_groups <- function(x, highlight) {
  if (is.null(highlight)) return(integer())
  why <- "is the control. It is the line that effects are measured from; leave it out."
  others <- setNames(list(x[["control"]]$labels), why)
  which(find_groups(highlight, x$term, row.names(x$groups), "highlight", others))
}

# TRUE or "y" is for the ratios, and "x" for the groups' sizes.
log_axes <- function(log, of_ratios) {
  if (is.null(log) || is.logical(log)) {
    log <- if (!is.null(log) && check_flag(log, "log")) "y" else ""
  }
  if (grepl("y", check_choice(log, "log", c("", "x", "y", "xy"))) && !of_ratios) {
    refuse(
      "log is ", shown(log), ", but these effects are differences and not ratios. Leave it out, ",
      "or take the log of the response in the formula."
    )
  }
  log
}

effect_name <- function(x) {
  response <- if (!is.null(x[["model"]])) in_words(names(x$model)[1])
  counts <- !is.null(x$counts)
  name <- if (counts) {
    paste(c(response, "observed / expected"), collapse = ", ")
  } else {
    paste(c("Effect", response), collapse = " on ")
  }
  if (is.null(x$control) && is.null(x$target)) return(name)
  reference <- if (is.null(x$control)) "target" else "control"
  paste0(name, ", ", if (counts) "at the rate of the " else "from the ", reference)
}

key_rows <- function(legend, lty = 0, pch = NA, col = "grey40") data.frame(legend, lty, pch, col)

# The lines of a figure's `key`, and then its marks.
whole_key <- function(marks, key, shown = seq_along(marks$marked), sideways = FALSE) {
  counts <- c(sum((marks$marked & marks$above)[shown]), sum((marks$marked & !marks$above)[shown]))
  sides <- key_rows(
    paste(counts, c("above", "below")), pch = if (sideways) 18 else c(24, 25),
    col = c(above_colour, below_colour)
  )
  rbind(
    key, sides[counts > 0, ],
    if (length(marks$highlighted)) key_rows("highlighted", pch = 1, col = ring_colour),
    if (any(marks$no_events[shown])) key_rows("no events", lty = 3)
  )
}

# Widens the margins for the key and for any names, and gives what they were.
make_room <- function(marks, key, below = NULL, beside = NULL) {
  lines_for <- function(names) max(strwidth(names, "inches", 0.75), 0) / par("csi") + 1.5
  most <- par("fin")[2:1] / par("csi") / 2
  needed <- c(pmin(c(lines_for(below), lines_for(beside)), most), 0, 0)
  needed[3] <- 2.45 + 0.8 * ceiling(nrow(whole_key(marks, key)) / 2)
  if (all(needed <= par("mar"))) list() else par(mar = pmax(par("mar"), needed))
}

# `axis` is that of the effects.
open_groups <- function(marks, frame, axis, given) {
  if (!is.null(marks$log_sizes) && axis == "y") frame$log <- marks$log_sizes
  if (marks$log) frame$ratio <- axis
  style <- open_frame(frame, replace(given, "main", list("")))
  if (!isFALSE(given[["ann"]])) {
    main <- c(given[["main"]], marks$title)[1]
    room <- par("pin")[1] + 2 * min(par("mai")[c(2, 4)])
    size <- c(given[["cex.main"]], min(1, 0.95 * room / strwidth(main, "inches", font = 2)))[1]
    own <- given[names(given) %in% c("col.main", "font.main", "family", "adj")]
    do.call(title, c(list(main, line = par("mar")[3] - 1.8, cex.main = size), own))
  }
  style
}

# `sideways` puts the effects on the horizontal axis.
draw_groups <- function(marks, place, shown, style, key, sideways = FALSE) {
  spots <- if (sideways) cbind(marks$effect, place) else cbind(place, marks$effect)
  draw <- function(groups, ...) points(spots[groups, , drop = FALSE], ...)
  level <- function(at, ...) if (sideways) abline(v = at, ...) else abline(h = at, ...)
  level(marks$baseline, col = "grey40", lwd = 0.6)
  if (any(marks$no_events[shown])) level(marks$floor, col = "grey40", lty = 3)
  plain <- shown[!marks$marked[shown]]
  # One point is enough for each spot of the picture.
  plain <- plain[!duplicated(round(100 * in_inches(spots[plain, , drop = FALSE])) %*% c(1e5, 1))]
  size <- min(max(1.3 - 0.25 * log10(length(shown)), 0.3), 0.9)
  do.call(draw, c(list(plain), modifyList(list(pch = 16, col = "grey35", cex = size), style)))
  marked <- shown[marks$marked[shown]]
  colours <- ifelse(marks$above[marked], above_colour, below_colour)
  shapes <- if (sideways) 23 else 25 - marks$above[marked]
  draw(marked, pch = shapes, col = colours, bg = colours)
  draw(marks$highlighted, col = ring_colour, cex = 1.9, lwd = 1.5)
  key <- whole_key(marks, key, shown, sideways)
  legend(
    grconvertX(0.5, "npc"), grconvertY(1, "npc"), paste(key$legend, " "), lty = key$lty,
    pch = key$pch, col = key$col, pt.bg = key$col, xjust = 0.5, yjust = 0.1,
    ncol = min(nrow(key), 2), cex = 0.75, bty = "n", xpd = NA
  )
}

name_points <- function(marks, place) {
  named <- marks$named
  others <- cbind(place, marks$effect)[marks$known, , drop = FALSE]
  label_points(place[named], marks$effect[named], marks$labels[named], others)
}
