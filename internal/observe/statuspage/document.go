package statuspage

import (
	"crypto/sha256"
	_ "embed" // the page's parts
	"encoding/base64"
	"strings"
)

var (
	//go:embed web/page.html
	markup string
	//go:embed web/page.css
	style string
	//go:embed web/dom.js
	domScript string
	//go:embed web/chart.js
	chartScript string
	//go:embed web/upstreams.js
	upstreamsScript string
	//go:embed web/flows.js
	flowsScript string
	//go:embed web/pool.js
	poolScript string
	//go:embed web/main.js
	mainScript string

	script = domScript + chartScript + upstreamsScript + flowsScript + poolScript + mainScript

	// document holds no data, so no name can become markup on the server.
	document = strings.NewReplacer(
		"<style></style>", "<style>"+style+"</style>",
		`<script type="module"></script>`, `<script type="module">`+script+"</script>",
	).Replace(markup)

	// With trusted types and no policy, the browser refuses to parse any string as markup.
	securityPolicy = "default-src 'none'; script-src " + hashSource(script) + "; style-src " + hashSource(style) +
		"; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'" +
		"; require-trusted-types-for 'script'; trusted-types 'none'"
)

// hashSource hashes text as a browser sees it, which is without the carriage
// returns that a checkout on Windows may have.
func hashSource(text string) string {
	sum := sha256.Sum256([]byte(strings.ReplaceAll(text, "\r\n", "\n")))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
