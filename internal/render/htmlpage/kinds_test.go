package htmlpage_test

import (
	"io"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/outfile"
	"github.com/dwaylb/dway/internal/render/htmlpage"
)

func TestOnlyOurOwnFilesAreRecognised(t *testing.T) {
	chart := htmlpage.Bars{Title: "Bars", Categories: []string{"a"}, Groups: []htmlpage.Group{{Values: []float64{1}}}}
	var page, image strings.Builder
	if err := (htmlpage.Page{Title: "Page", Intro: []htmlpage.Block{htmlpage.Figures{{Chart: chart}}}}).WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	if err := htmlpage.WriteSVG(&image, chart); err != nil {
		t.Fatal(err)
	}
	// These are the two ends of what ffa5834 and b8ffdc7 wrote.
	const releasedPage = "<!doctype html>\n<html lang=\"en\">\n<head>\n…</main>\n<footer>Made by dway (devel).</footer>\n</body>\n</html>\n"
	const releasedImage = `<svg xmlns="http://www.w3.org/2000/svg" width="480" height="366" viewBox="0 0 400 305" role="img" ` +
		`font-family="Liberation Sans,Arial,Helvetica,sans-serif"><title>Baseline over time</title>…</g>` + "\n</svg>\n"
	for content, want := range map[string]string{
		page.String(): htmlpage.Report.Name, releasedPage: htmlpage.Report.Name,
		image.String(): htmlpage.Image.Name, releasedImage: htmlpage.Image.Name,
		"<!doctype html>\n<html><body><p>Made by dway users.</p></body></html>\n":      "",
		`<svg xmlns="http://www.w3.org/2000/svg" role="img"><title>Logo</title></svg>`: "",
		"a log\n" + page.String(): "",
		page.String() + "a log\n": "",
	} {
		for _, kind := range []outfile.Kind{htmlpage.Report, htmlpage.Image} {
			if got := kind.Matches(io.NewSectionReader(strings.NewReader(content), 0, int64(len(content)))); got != (kind.Name == want) {
				t.Errorf("%.60q is %s: %v", content, kind.Name, got)
			}
		}
	}
}
