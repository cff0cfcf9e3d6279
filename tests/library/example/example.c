/* Valid as C and as C++. */
#include <stdio.h>
#include <walkfirst.h>

int main(void)
{
    static char paris[] = "Paris";
    static char lima[] = "Lima";

    struct wf_strmap *capitals;
    int error = wf_strmap_create(&capitals, NULL);
    if (error == 0) {
        error = wf_strmap_put(capitals, "France", paris, NULL);
    }
    if (error == 0) {
        error = wf_strmap_put(capitals, "Peru", lima, NULL);
    }
    if (error != 0) {
        fprintf(stderr, "%s\n", wf_strerror(error));
        wf_strmap_destroy(capitals);
        return 1;
    }

    wf_strmap_remove(capitals, "France");
    const char *capital = (const char *)wf_strmap_get(capitals, "Peru");
    printf("%zu left: %s\n", wf_strmap_count(capitals), capital);

    wf_strmap_destroy(capitals);
    return 0;
}
