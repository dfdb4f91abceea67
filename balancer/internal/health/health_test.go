package health

import (
	"math"
	"testing"
)

// A reader that is overtaken by a server's first errors finds no file, and then a penalty.
func TestAVerdictThatIsOvertakenByTheFirstErrorsIsEmpty(t *testing.T) {
	var r Record
	r.penalty.Store(math.Float32bits(1))
	if got := r.Verdict(1); got != (Verdict{}) {
		t.Errorf("got %+v", got)
	}
}
