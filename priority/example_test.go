package priority_test

import (
	"fmt"

	"github.com/dwaylb/dway/priority"
)

func Example() {
	var gate priority.Gate
	free := 0
	claim := func() bool {
		if free == 0 {
			return false
		}
		free--
		return true
	}
	for _, urgency := range []int{7, 0} {
		waiter := &priority.Waiter{Class: priority.FromUrgency(urgency, 3), Claim: claim}
		gate.Join(waiter, 10, func(error) { fmt.Println("admitted class", waiter.Class) })
	}
	free = 2
	gate.Wake()
	// Output:
	// admitted class 0
	// admitted class 2
}
