// Keeps the work that traffic causes in proportion, in the page and in the core.

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Returns a function that asks for `work` to be done. Requests that come meanwhile make one more run, after a rest
 * of at least `rest` milliseconds, and longer if the work was slow.
 */
export function paced(work, rest) {
  let isWanted = false;
  let isRunning = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isWanted) {
        isWanted = false;
        const start = performance.now();
        await work();
        await sleep(Math.max(rest, Math.min(2 * (performance.now() - start), 2000)));
      }
    } finally {
      isRunning = false;
    }
  };
}
