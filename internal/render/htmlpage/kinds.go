package htmlpage

import "github.com/dwaylb/dway/internal/outfile"

// These recognise what this package writes, so that a run may replace an earlier run's files.
// Every release has written these marks, and they must go on matching its files.
var (
	// Report is what [Page.WriteHTML] writes.
	Report = outfile.Marked("an HTML report by dway", `^<!doctype html>`, `<footer>Made by dway [^<]*</footer>\s*</body>\s*</html>\s*$`)
	// Image is what [WriteSVG] writes.
	Image = outfile.Marked("an SVG chart by dway",
		`^<svg xmlns="http://www.w3.org/2000/svg" [^>]* role="img" font-family="Liberation Sans,Arial,Helvetica,sans-serif"><title>`, `</svg>\s*$`)
)
