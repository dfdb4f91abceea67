package option

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
)

// OwnTenant stands in a Caddyfile for a placeholder that only the user knows.
const OwnTenant = "{header.X-Tenant}"

// HasPlaceholder reports whether a text has one of Caddy's placeholders in it.
func HasPlaceholder(text string) bool {
	open := strings.Index(text, "{")
	return open >= 0 && strings.LastIndex(text, "}") >= open+2
}

// FindsLimit reports whether a config has an automatic limit, which fair implies where there is no fixed one.
func FindsLimit(c balancer.Config) bool { return c.Limited() && c.MaxInFlight == 0 }

// fair has a word for each level. Where a Caddyfile has a placeholder, a flag has "tenant".
func fair() Value[balancer.Config] {
	words := func(c balancer.Config, byName string) (levels []string) {
		for _, kind := range c.Fair {
			if kind != 0 {
				levels = append(levels, map[balancer.FlowKind]string{balancer.ByRoute: "route", balancer.ByName: byName}[kind])
			}
		}
		return levels
	}
	read := func(c *balancer.Config, levels []string, isName func(string) bool) error {
		if c.Fair = (balancer.Fairness{}); len(levels) > len(c.Fair) {
			return fmt.Errorf("got %d values: want at most two, as in `fair %s route`", len(levels), OwnTenant)
		}
		for i, level := range levels {
			if c.Fair[i] = balancer.ByRoute; isName(level) {
				c.Fair[i] = balancer.ByName
			} else if level != "route" {
				return got(level, Want("route, or a placeholder such as "+OwnTenant))
			}
		}
		return nil
	}
	return Value[balancer.Config]{
		Off: "off", Words: []string{"off", "route", "tenant", "tenant/route", "route/tenant"},
		Parse: func(c *balancer.Config, text string) error {
			if text == "off" {
				c.Fair = balancer.Fairness{}
			} else if read(c, strings.Split(text, "/"), func(level string) bool { return level == "tenant" }) != nil {
				return Want("route, tenant, tenant/route, route/tenant or off")
			}
			return nil
		},
		Format: func(c balancer.Config) string { return cmp.Or(strings.Join(words(c, "tenant"), "/"), "off") },
		ReadArgs: func(c *balancer.Config, args []string) error {
			if len(args) == 0 {
				args = []string{"route"}
			}
			return read(c, args, HasPlaceholder)
		},
		WriteArgs: func(c balancer.Config) (string, bool) {
			if c.Fair == (balancer.Fairness{balancer.ByRoute}) {
				return "", true
			}
			return strings.Join(words(c, OwnTenant), " "), c.Fair != balancer.Fairness{}
		},
	}
}

// reserve has a line in a Caddyfile for each class. A flag separates them with slashes.
func reserve() Value[balancer.Config] {
	read := func(c *balancer.Config, args []string) error {
		if len(args) != 2 {
			return fmt.Errorf("got %d values: want a class and a share, as in `reserve 2 20%%`", len(args))
		}
		class, err := parseInt(args[0], 0, priority.MaxClasses-1)
		if err != nil {
			return got(args[0], err)
		}
		if c.Reserve[class] != 0 {
			return fmt.Errorf("class %d has a reserve already", class)
		}
		c.Reserve[class], err = parsePercent(args[1])
		return got(args[1], err)
	}
	join := func(c balancer.Config, within, between string) string {
		var parts []string
		for class, share := range c.Reserve {
			if share != 0 {
				parts = append(parts, strconv.Itoa(class)+within+formatPercent(share))
			}
		}
		return strings.Join(parts, between)
	}
	return Value[balancer.Config]{
		Off: "off", Words: []string{"off"},
		Parse: func(c *balancer.Config, text string) error {
			c.Reserve = balancer.Reserves{}
			for part := range strings.SplitSeq(text, "/") {
				if text != "off" && read(c, strings.Split(part, ":")) != nil {
					return Want("off, or a share for each of some classes, as in 2:20% or 1:10%/2:20%")
				}
			}
			return nil
		},
		Format:   func(c balancer.Config) string { return cmp.Or(join(c, ":", "/"), "off") },
		ReadArgs: read,
		WriteArgs: func(c balancer.Config) (string, bool) {
			return join(c, " ", "\nreserve "), c.Reserve != balancer.Reserves{}
		},
	}
}

// parsePercent returns a share. It wants the sign, since 0.2 could mean 20% or 0.2%.
func parsePercent(text string) (float64, error) {
	number, signed := strings.CutSuffix(text, "%")
	percent, err := strconv.ParseFloat(number, 64)
	if err != nil || !signed || !(percent > 0 && percent <= 100) {
		return 0, Want("a percentage above 0 and up to 100, such as 20%")
	}
	return percent / 100, nil
}

func formatPercent(share float64) string { return strconv.FormatFloat(100*share, 'g', 12, 64) + "%" }
