package prompt

import (
	"context"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
)

func peekAt(ctx context.Context, budget *Budget, sent string) (keyed bool, body *Body) {
	key, body := budget.Peek(ctx, io.NopCloser(iotest.HalfReader(strings.NewReader(sent))))
	return key != 0, body
}

func TestBodiesBeyondTheBudgetComeWholeWithoutAKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sent := chat + strings.Repeat("0123456789", 30_000) + `"}]}`
		budget := &Budget{Limit: int64(len(sent)) * 5 / 2}
		var bodies []*Body
		for i := range 5 {
			keyed, body := peekAt(t.Context(), budget, sent)
			if bodies = append(bodies, body); keyed != (i < 2) || budget.Held() > budget.Limit {
				t.Errorf("body %d has a key: %v, with %d of %d bytes held", i, keyed, budget.Held(), budget.Limit)
			}
		}
		for i, body := range bodies {
			reader := body.Open()
			body.Release()
			if err := iotest.TestReader(reader, []byte(sent)); err != nil {
				t.Errorf("body %d: %.200v", i, err)
			}
		}
		if budget.Held() != 0 || budget.Skipped() != 3 {
			t.Errorf("%d bytes are held, and %d bodies were skipped", budget.Held(), budget.Skipped())
		}
		if keyed, _ := peekAt(t.Context(), budget, sent); !keyed {
			t.Error("there is room again, but no key")
		}
	})
}

func TestABodyThatHasNotComeReservesLittle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var budget Budget
		source, client := io.Pipe()
		defer client.Close()
		_, body := budget.Peek(context.Background(), source)
		if held := budget.Held(); held == 0 || held > 10_000 {
			t.Errorf("%d bytes are held", held)
		}
		body.Release()
		_, _ = io.WriteString(client, chat) // This ends the read that was under way.
		if synctest.Wait(); budget.Held() != 0 {
			t.Errorf("%d bytes are held after the release", budget.Held())
		}
	})
}

func TestMemoryIsHeldUntilNoTryNeedsIt(t *testing.T) {
	for name, end := range map[string]func(*Reader, context.CancelFunc){
		"sent":      func(r *Reader, _ context.CancelFunc) { _, _ = io.Copy(io.Discard, r) },
		"closed":    func(r *Reader, _ context.CancelFunc) { r.Close() },
		"cancelled": func(_ *Reader, cancel context.CancelFunc) { cancel() },
	} {
		synctest.Test(t, func(t *testing.T) {
			var budget Budget
			ctx, cancel := context.WithCancel(t.Context())
			_, body := peekAt(ctx, &budget, chat)
			unsent, last := body.Open(), body.Open()
			if body.Release(); budget.Held() == 0 {
				t.Errorf("%s: nothing is held for the last try", name)
			}
			end(last, cancel)
			if synctest.Wait(); budget.Held() != 0 {
				t.Errorf("%s: %d bytes are held", name, budget.Held())
			}
			cancel()
			last.Close()
			if synctest.Wait(); budget.Held() != 0 {
				t.Errorf("%s: after a second end, %d bytes are held", name, budget.Held())
			}
			for _, stale := range []*Reader{unsent, last, body.Open()} {
				if _, err := io.ReadAll(stale); err == nil {
					t.Errorf("%s: a body that is gone passed for an empty one", name)
				}
			}
		})
	}
}

func TestABodyThatIsNeverClosedIsGivenBackWhenItIsCollected(t *testing.T) {
	var budget Budget
	_, body := peekAt(context.Background(), &budget, chat)
	body.Open()
	body.Release()
	for collections := 0; budget.Held() != 0; collections++ {
		if runtime.GC(); collections == 1000 {
			t.Fatalf("%d bytes are held", budget.Held())
		}
	}
}
