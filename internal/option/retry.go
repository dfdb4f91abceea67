package option

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/dwaylb/dway/balancer"
)

// retryBudget has a share, and may have a number of retries a second. A flag joins them with a plus sign.
func retryBudget() Value[balancer.Config] {
	read := func(c *balancer.Config, args []string) (err error) {
		if c.RetryBudget = (balancer.RetryBudget{}); len(args) != 1 && len(args) != 2 {
			return fmt.Errorf("got %d values: want a share and optionally a number a second, as in `retry_budget 10%% 3`", len(args))
		}
		if c.RetryBudget.Share, err = parsePercent(args[0]); err != nil || len(args) == 1 {
			return got(args[0], err)
		}
		perSecond, err := strconv.ParseFloat(args[1], 64)
		if err != nil || !(perSecond >= 0 && perSecond <= math.MaxInt32) {
			return got(args[1], Want("a number of retries a second, 0 or more"))
		}
		c.RetryBudget.PerSecond = cmp.Or(perSecond, balancer.ShareOnly)
		return nil
	}
	join := func(budget balancer.RetryBudget, between string) string {
		if budget.PerSecond == 0 {
			return formatPercent(budget.Share)
		}
		return formatPercent(budget.Share) + between + strconv.FormatFloat(max(budget.PerSecond, 0), 'f', -1, 64)
	}
	return Value[balancer.Config]{
		Off: "off", Words: []string{"off"},
		Parse: func(c *balancer.Config, text string) error {
			if text == "off" {
				c.RetryBudget = balancer.RetryBudget{}
			} else if read(c, strings.Split(text, "+")) != nil {
				return Want("off, a share such as 10%, or that and a number a second, as in 10%+3")
			}
			return nil
		},
		Format: func(c balancer.Config) string {
			if c.RetryBudget.Share == 0 {
				return "off"
			}
			return join(c.RetryBudget, "+")
		},
		ReadArgs:  read,
		WriteArgs: func(c balancer.Config) (string, bool) { return join(c.RetryBudget, " "), c.RetryBudget.Share != 0 },
	}
}
