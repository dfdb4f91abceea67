package diagnosis

import (
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// number has one decimal below 10, and none from there on.
func number(x float64) string {
	if x >= 10 {
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	return strconv.FormatFloat(math.Round(max(x, 0)*10)/10, 'f', -1, 64)
}

func percent(share float64) string { return number(100*share) + "%" }

func count(n float64, noun string) string {
	if text := number(n); text != "1" {
		return text + " " + noun + "s"
	}
	return "1 " + noun
}

func duration(d time.Duration) string {
	switch {
	case d < time.Second:
		return number(float64(d)/float64(time.Millisecond)) + " ms"
	case d < 5*time.Minute:
		return number(d.Seconds()) + " s"
	case d < 2*time.Hour:
		return number(d.Minutes()) + " min"
	}
	return number(d.Hours()) + " h"
}

// capital is for a clause of ours, which starts with an ASCII letter or a digit.
func capital(clause string) string { return strings.ToUpper(clause[:1]) + clause[1:] }

func join(text, sentence string) string { return strings.TrimSpace(text + " " + sentence) }

// Plain keeps a name that a client may have chosen from acting on a terminal.
func Plain(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }) {
		return strconv.QuoteToASCII(name)
	}
	return name
}
